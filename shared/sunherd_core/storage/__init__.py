"""The database, which holds all state. Instants are whole seconds since 1970 UTC."""
