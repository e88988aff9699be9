"""From bytes to titles, text and links, in a process that can be ended."""
