"""Any brand of inverter, through a bridge that speaks MQTT."""
