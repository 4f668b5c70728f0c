/* The fuzzer's end of the wire. It checks every promise that holds whatever the host sends. */
#ifndef PPMLINK_FUZZ_HOST_H
#define PPMLINK_FUZZ_HOST_H

#include "rig.h"

/* Bodies may be longer than any that the board takes. */
#define HOST_BODY_BYTES 640U

typedef struct {
    uint64_t inputs; /* messages, damaged or not, and bursts of stray bytes */
    uint64_t refusals[REFUSAL_QUEUE_FULL + 1];
    uint64_t heard[KIND_BEACON - KIND_IDENTITY + 1];
    bool listening;
} host_t;

extern host_t host;

void host_reset(void);

/* Run the board's main loop until it would sleep. */
void host_settle(void);

/* Returns the length on the wire. `wire` has room for twice HOST_BODY_BYTES. */
uint32_t host_encode(uint8_t *wire, uint32_t kind, const void *body, uint32_t bytes);
void host_write(uint32_t transport, const uint8_t *bytes, uint32_t count);

/* Send an intact message. Returns whether the board is known to have obeyed. */
bool host_command(uint32_t transport, uint32_t kind, const void *body, uint32_t bytes);

/* The board's table memory, all of it readable until the next command. */
const uint8_t *host_peek_tables(void);

#endif
