"""The lists of broken links: `broken`, `report` and `mute`, with their routes and screen."""
