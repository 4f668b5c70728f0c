/* A modem that sends and receives short packets of light with one scheme. It is portable C11 with
 * no heap. There is one sender and one receiver, and a program pays only for the one it calls. */
#ifndef PPM_MODEM_H
#define PPM_MODEM_H

#include <stdbool.h>
#include <stddef.h>
#include <stdint.h>

#include "ppm_scheme.h"

#ifdef __cplusplus
extern "C" {
#endif

/* The longest payload of a packet, in bytes. */
#define PPM_MAX_PAYLOAD 245

/* Start to send a message. The bytes are not copied, so leave them unchanged while ppm_sending()
 * is true. It returns false, and sends nothing, if a packet is still being sent or if `length` is
 * over PPM_MAX_PAYLOAD. */
bool ppm_send(const void *payload, size_t length);

/* Return true until the last slot of the packet has been taken. */
bool ppm_sending(void);

/* Name the sender of later packets, so that a receiver can count the lost ones. The default is 0,
 * which is no name. */
void ppm_send_as(uint16_t sender);

/* Return true if the next slot is lit. Call it once for each slot, usually from a timer's
 * interrupt, and also between packets, when it returns false. */
bool ppm_send_slot(void);

/* This replaces ppm_send_slot where no hardware makes the carrier. Call it at twice `carrier_hz`,
 * and it returns the LED's next level, which alternates during a lit slot. */
bool ppm_send_carrier(uint32_t slot_rate_hz, uint32_t carrier_hz);

#if PPM_HAS_RECEIVER && SIZE_MAX > 0xffff

/* A packet that has passed its CRC. */
typedef struct {
    uint16_t sender;
    uint8_t sequence; /* rises by 1 with each packet of a sender, modulo 256 */
    uint8_t kind;     /* 0 for a message */
    uint8_t length;
    uint8_t payload[PPM_MAX_PAYLOAD + 1]; /* a zero byte follows it, so that text can be printed */
} ppm_packet_t;

/* Start or restart the receiver, while the pin's interrupt is off. All times are readings of a
 * timer that counts up at `timer_hz` and wraps after `timer_bits` bits. It returns false unless a
 * slot lasts at least 4 ticks, the timer has at most 32 bits, and it wraps after 16 slots or more.
 */
bool ppm_receive_begin(uint32_t slot_rate_hz, uint32_t timer_hz, unsigned timer_bits);

/* Note that the light came on or went off. This only queues the edge, so a pin's interrupt may call
 * it. The interrupt must run on the same processor core as ppm_receive. */
void ppm_receive_edge(uint32_t time, bool lit);

/* Work through the queued edges, and return true if they complete a packet. Call it from the main
 * loop until it returns false, at least once in every PPM_EDGE_QUEUE slots, and at least four times
 * for each wrap of the timer. It needs the time `now` because darkness has no edges. */
bool ppm_receive(uint32_t now, ppm_packet_t *packet);

/* Return how many edges were lost because ppm_receive was called too rarely. */
uint32_t ppm_receive_lost_edges(void);

#else
/* Any use of the receiver stops the build with one of these names, which gives the reason. */
#if PPM_HAS_RECEIVER
#define ppm_packet_t the_receiver_needs_a_32_bit_processor
#else
#define ppm_packet_t this_scheme_has_no_receiver_see_the_README
#endif
#define ppm_receive_begin(...) sizeof(ppm_packet_t)
#endif

#ifdef __cplusplus
}
#endif

#endif
