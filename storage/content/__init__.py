"""What pages hold: their blocks, links, earlier versions and duplicates."""
