"""May this URL be requested? Scope, rules, presets, robots.txt and traps."""
