"""The live half of `msafe demo`: stream a recording through a daemon, and show what comes back."""
