/* A beacon's settings, which the host adds to the image as a list of its own commands. The board
 * obeys that list whenever no host is using it, so every check on a command applies to it too.
 * This file only reads the list. docs/protocol.md gives its layout. */
#ifndef PPMLINK_BEACON_H
#define PPMLINK_BEACON_H

#include <stdbool.h>

#include "protocol.h"

/* Carries out one command, and returns its refusal. */
typedef uint32_t (*beacon_obey_t)(uint32_t kind, const message_t *body, uint32_t bytes);

/* Return BEACON_STATE_WAITING if `stored` begins intact settings, and otherwise say what is wrong.
 * It may point at any bytes at all, on an 8-byte boundary, since other programs also use flash. */
uint32_t beacon_check(const stored_beacon_t *stored);

/* Return what intact settings say about themselves, for the host to show. */
const beacon_message_t *beacon_summary(const stored_beacon_t *stored);

/* Pass the commands of intact settings to `obey`. Returns true if they started a test pattern. If
 * it returns false, nothing was started. */
bool beacon_replay(const stored_beacon_t *stored, beacon_obey_t obey);

#endif
