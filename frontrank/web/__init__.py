"""The HTTP API and the dashboard, served by a child process of `frontrank serve`."""
