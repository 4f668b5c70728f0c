/* The on-board LED shows how far start-up got: steady until the clocks run, then blinks. */
#ifndef PPMLINK_STATUS_LED_H
#define PPMLINK_STATUS_LED_H

#include <stdint.h>

/* This many blinks fill the two seconds, so the LED flashes evenly. It shows a beacon at work. */
#define STATUS_LED_NO_PAUSE 8U

void status_led_init(void);
/* Keep up a pattern of `blinks` every two seconds. */
void status_led_show(uint32_t blinks, uint32_t now_us);

#endif
