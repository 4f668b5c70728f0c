"""The voltages and ADC scales that the board, its front ends, the emulator and the model share."""

SUPPLY_V = 3.3
"""The Pico's supply, which is also a pin's high level, the ADC's range and a front end's supply."""
DEFAULT_THRESHOLD_V = SUPPLY_V / 2
"""The comparator's threshold when the PWM output that sets it has a duty cycle of 50%."""
ADC_STEPS = 4096
"""The 12-bit ADC divides `SUPPLY_V` into this many steps."""
ADC_FULL_SCALE = ADC_STEPS - 1
"""The highest reading of the ADC."""
ADC8_STEP = 16
"""An 8-bit reading keeps the top bits of a 12-bit one, so its step is this many 12-bit steps."""
