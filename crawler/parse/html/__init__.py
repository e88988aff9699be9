"""Reading HTML pages: their links, what they declare, and their main content."""
