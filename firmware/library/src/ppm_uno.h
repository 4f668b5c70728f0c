/* This runs the sender on an ATmega328P, as in the Arduino Uno and Nano, with the LED on pin 3.
 * Timer 1 times the slots and timer 2 makes the carrier, so Servo, tone() and analogWrite() on pins
 * 3, 9, 10 and 11 cannot be used beside it. It defines an interrupt, so include it in one file. */
#ifndef PPM_UNO_H
#define PPM_UNO_H

#if !defined(__AVR_ATmega328P__) && !defined(__AVR_ATmega328__) && !defined(__AVR_ATmega168__)
#error "This is not an ATmega328P. Include ppm_modem.h, and call ppm_send_slot() from a timer."
#endif

#include <avr/interrupt.h>
#include <avr/io.h>

#include "ppm_modem.h"

/* The interrupt must end within a slot, even when it starts a new symbol. */
#define PPM_UNO_LEAST_SLOT_CYCLES 800

static volatile bool ppm_uno_has_carrier;

/* The pin is set first, from the slot that the last call computed, so its timing does not depend on
 * how long a slot takes to compute. */
ISR(TIMER1_COMPA_vect) {
    static bool lit;
    if (!lit) {
        TCCR2A = _BV(WGM21);
        PORTD &= (uint8_t)~_BV(PD3);
    } else if (ppm_uno_has_carrier) {
        TCCR2A = _BV(WGM21) | _BV(COM2B0);
    } else {
        PORTD |= _BV(PD3);
    }
    lit = ppm_send_slot();
}

/* Start the timers. A `carrier_hz` of 0 means no carrier. It returns false, and starts nothing, if
 * a rate is out of range. At 16 MHz that is outside 31 to 20,000 slots a second, or a carrier that
 * is outside 4 to 500 kHz or has under four cycles in a slot. */
static inline bool ppm_uno_begin(uint32_t slot_rate_hz, uint32_t carrier_hz) {
    if (slot_rate_hz == 0 || carrier_hz > F_CPU / 32 ||
        (carrier_hz && carrier_hz / 4 < slot_rate_hz)) {
        return false;
    }
    const uint32_t slot = (F_CPU + (slot_rate_hz / 2)) / slot_rate_hz;
    const uint32_t half_cycle = carrier_hz ? (F_CPU + carrier_hz) / (2 * carrier_hz) : 1;
    if (slot < PPM_UNO_LEAST_SLOT_CYCLES || slot > 8 * 65536UL || half_cycle > 8 * 256UL) {
        return false;
    }
    /* A period that is too long for its timer is counted in steps of 8 cycles. */
    const bool long_slot = slot > 65536UL;
    const bool long_cycle = half_cycle > 256;
    TIMSK1 = 0;
    ppm_uno_has_carrier = carrier_hz != 0;
    PORTD &= (uint8_t)~_BV(PD3);
    DDRD |= _BV(PD3);
    TCCR2A = _BV(WGM21);
    TCCR2B = !carrier_hz ? 0 : long_cycle ? _BV(CS21) : _BV(CS20);
    OCR2A = OCR2B = (uint8_t)((long_cycle ? (half_cycle + 4) / 8 : half_cycle) - 1);
    TCCR1A = 0;
    TCCR1B = _BV(WGM12) | (long_slot ? _BV(CS11) : _BV(CS10));
    OCR1A = (uint16_t)((long_slot ? (slot + 4) / 8 : slot) - 1);
    TCNT1 = 0;
    TIMSK1 = _BV(OCIE1A);
    sei();
    return true;
}

#endif
