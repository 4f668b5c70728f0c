"""This package emulates the light path, from the LED's pin to the comparator and the ADC."""
