"""The paper's simulation study: can selection find known sensors under correlated noise?"""
