"""`msafe wear --simulate`: a simulated wearer and hand round the real daemon and page."""
