#include "beacon.h"

#include "crc.h"

#define ALIGNMENT 8U

_Static_assert(sizeof(stored_beacon_t) % ALIGNMENT == 0 &&
                   sizeof(beacon_message_t) % ALIGNMENT == 0 &&
                   sizeof(stored_command_t) % ALIGNMENT == 0,
               "commands are read in place, so each must be aligned");

static const uint8_t *contents(const stored_beacon_t *stored) {
    return (const uint8_t *)(stored + 1);
}

uint32_t beacon_check(const stored_beacon_t *stored) {
    if (stored->magic != LIMIT_BEACON_MAGIC) {
        return BEACON_STATE_NONE;
    }
    bool intact =
        stored->version == LIMIT_BEACON_VERSION && stored->protocol_level == LIMIT_PROTOCOL_LEVEL &&
        stored->bytes >= sizeof(beacon_message_t) && stored->bytes <= LIMIT_BEACON_BYTES &&
        stored->bytes % ALIGNMENT == 0 && crc32(contents(stored), stored->bytes) == stored->crc;
    return intact ? BEACON_STATE_WAITING : BEACON_STATE_DAMAGED;
}

const beacon_message_t *beacon_summary(const stored_beacon_t *stored) {
    return (const void *)contents(stored);
}

bool beacon_replay(const stored_beacon_t *stored, beacon_obey_t obey) {
    uint32_t at = sizeof(beacon_message_t);
    while (at < stored->bytes) {
        const stored_command_t *command = (const void *)(contents(stored) + at);
        const message_t *body = (const void *)(command + 1);
        const uint32_t kind = command->kind;
        at += (uint32_t)sizeof *command;
        if (command->bytes > stored->bytes - at ||
            protocol_check_length(kind, command->bytes) != REFUSAL_NONE) {
            return false;
        }
        if (kind == KIND_START) {
            return body->start.tx_mode == TX_MODE_PATTERN && body->start.rx_mode == RX_MODE_OFF &&
                   obey(kind, body, command->bytes) == REFUSAL_NONE;
        }
        bool prepares = kind == KIND_REST || kind == KIND_TABLE || kind == KIND_SCHEME;
        if (!prepares || obey(kind, body, command->bytes) != REFUSAL_NONE) {
            return false;
        }
        at += (command->bytes + ALIGNMENT - 1) / ALIGNMENT * ALIGNMENT;
    }
    return false;
}
