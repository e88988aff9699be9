"""The lists of broken links: `broken` and `mute`, with their routes and screen."""
