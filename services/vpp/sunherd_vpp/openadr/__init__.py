"""An OpenADR 3.1 client (VEN) that polls. It is not certified."""
