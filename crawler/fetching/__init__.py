"""One HTTP exchange: routes, TLS, cookies, content codings and limits."""
