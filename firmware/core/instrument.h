/* The instrument as the host sees it: commands in, replies and streams out. It trusts nothing
 * that the host sends. A refused command gets an error reply and changes nothing. */
#ifndef PPMLINK_INSTRUMENT_H
#define PPMLINK_INSTRUMENT_H

#include <stdbool.h>

#include "fifo.h"
#include "protocol.h"

/* The output queues hold at least 2,048 bytes. */
void instrument_init(fifo_t *usb_in, fifo_t *usb_out, fifo_t *uart_in, fifo_t *uart_out);

/* Look for a beacon's settings at `stored`, which must stay readable. If they are intact, the board
 * sends their test pattern from now on, except while a host is using it. */
void instrument_load_beacon(const stored_beacon_t *stored);
bool instrument_beacon_is_sending(void);

/* Do a little of whatever is due. Call it again at once if it returns true, and otherwise within
 * a millisecond. */
bool instrument_step(void);

/* The host on this transport is gone: end its run. */
void instrument_host_lost(uint32_t transport);

/* End any run, even a beacon's, because the chip is about to restart. */
void instrument_stop(void);

#endif
