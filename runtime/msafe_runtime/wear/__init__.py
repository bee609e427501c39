"""`msafe wear`: the parts of a worn hand from one config, and the wearer's page and button."""
