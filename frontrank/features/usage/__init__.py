"""What people read, counted from the access logs of `[[usage]]`."""
