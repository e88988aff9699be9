"""The link-rot report, as one HTML file."""
