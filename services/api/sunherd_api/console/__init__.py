"""The operator's console: static pages that call the API, and the private routes that only they need."""
