"""The methods of the papers: penalties, teleport, link values, hubs, damping and structure."""
