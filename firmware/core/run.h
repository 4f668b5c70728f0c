/* One run, from START until STOP or until the host that started it goes away. */
#ifndef PPMLINK_RUN_H
#define PPMLINK_RUN_H

#include "receiver.h"
#include "sender.h"

/* Room on a port that always suffices for the answer to one command. */
#define RUN_REPLY_BYTES                                                                            \
    (WIRE_BYTES(sizeof(counters_message_t)) + WIRE_BYTES(sizeof(status_message_t)))

typedef struct {
    fifo_t queue; /* may be filled before the start */
    bool running;
    uint32_t runs;
    start_message_t start;
    sender_t sender;
    receiver_t receiver;
    uint64_t started_us;
    uint64_t stopped_us;
    uint64_t status_due_us;
    uint64_t overruns;
} run_t;

void run_start(run_t *run, const tables_t *tables, const start_message_t *start);
void run_stop(run_t *run);

/* Do a little of whatever is due. Returns false if nothing was. A run that only sends may have no
 * port, and then reports to nobody. */
bool run_step(run_t *run, port_t *port);

/* Send the counters, in a pattern test, and then the status. */
void run_report(const run_t *run, port_t *port, uint32_t token);

#endif
