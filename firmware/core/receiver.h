/* The receiver empties the receive ring. It sends the host raw samples or decoded frames, or counts
 * errors on the board.
 *
 * The hardware never waits for it. When the hardware is about to overwrite unread data (an
 * overrun), the receiver jumps to the newest data, and the jump shows in the next message's
 * position or sequence. */
#ifndef PPMLINK_RECEIVER_H
#define PPMLINK_RECEIVER_H

#include "checker.h"
#include "wire.h"

typedef struct {
    const tables_t *tables;
    uint32_t mode;
    uint64_t read_bytes; /* of raw samples */
    sync_t sync;
    checker_t checker;
    uint32_t batch_frames;
    bool flushing;
    uint32_t sequence;
    uint64_t overruns; /* while decoding */
} receiver_t;

void receiver_start(receiver_t *receiver, const tables_t *tables, const start_message_t *start);

/* Handle one batch, leaving `reserve` bytes of the port for replies. A short batch waits for
 * more unless `flush` is set. Returns false if there was nothing to do. */
bool receiver_step(receiver_t *receiver, port_t *port, uint32_t reserve, bool flush);

/* Give up whatever the ring holds, because it cannot be trusted. A pattern test also leaves out
 * the slots before `spoiled_end_slot`, which this board's sender is yet to send. */
void receiver_skip(receiver_t *receiver, uint64_t spoiled_end_slot);

#endif
