#include "instrument.h"

#include <stddef.h>

#include "beacon.h"
#include "board.h"
#include "crc.h"
#include "pins.h"
#include "run.h"
#include "settings.h"

#define BOARD_KINDS 0x80U
#define MIN_BAUD 9600U
#define NO_PIN UINT32_MAX
#define BETWEEN_RUNS                                                                               \
    (1U << KIND_TABLE | 1U << KIND_SCHEME | 1U << KIND_START | 1U << KIND_REST | 1U << KIND_PROBE)
#define QUESTIONS (1U << KIND_IDENTIFY | 1U << KIND_DESCRIBE | 1U << KIND_ASK_BEACON)
#define HOST_TIMEOUT_US (UINT64_C(1000) * LIMIT_HOST_TIMEOUT_MS)
#define MODES_UP_TO(last) ((2U << (last)) - 1)

static port_t ports[TRANSPORT_UART + 1];
static tables_t tables;
static run_t run;
static uint32_t owner; /* the transport that started the run */
static uint64_t heard_us[TRANSPORT_UART + 1];
static uint32_t threshold_pin;
static uint32_t baud;
static uint32_t wanted_baud;

static const stored_beacon_t *beacon;
static uint32_t beacon_state;
static uint64_t beacon_due_us; /* a host is taken to be using the board until then */

_Static_assert(WIRE_BYTES(sizeof(beacon_message_t)) <= RUN_REPLY_BYTES,
               "a host may ask about the beacon during a run");

void instrument_init(fifo_t *usb_in, fifo_t *usb_out, fifo_t *uart_in, fifo_t *uart_out) {
    static uint8_t queue[LIMIT_QUEUE_BYTES];
    crc_init();
    ports[TRANSPORT_USB] = (port_t){.in = usb_in, .out = usb_out};
    ports[TRANSPORT_UART] = (port_t){.in = uart_in, .out = uart_out};
    run = (run_t){.queue = FIFO_OVER(queue)};
    tables.valid = false;
    threshold_pin = NO_PIN;
    baud = LIMIT_DEFAULT_BAUD;
    wanted_baud = baud;
    beacon_state = BEACON_STATE_NONE;
}

void instrument_load_beacon(const stored_beacon_t *stored) {
    beacon = stored;
    beacon_state = beacon_check(stored);
    beacon_due_us = 0;
}

bool instrument_beacon_is_sending(void) { return beacon_state == BEACON_STATE_SENDING; }

/* Stop a beacon, and keep it waiting for as long as the host goes on sending commands. A host that
 * was only slow must not mistake the beacon's tables or running time for its own. */
static void take_over(void) {
    beacon_due_us = board_time_us() + HOST_TIMEOUT_US;
    if (instrument_beacon_is_sending()) {
        beacon_state = BEACON_STATE_WAITING;
        run_stop(&run);
        run.stopped_us = run.started_us;
        tables.valid = false;
    }
}

static void send_identity(uint32_t transport, uint32_t token) {
    identity_message_t *identity = &wire_body()->identity;
    *identity = (identity_message_t){
        .magic = PROTOCOL_MAGIC,
        .source_hash = SOURCE_HASH,
        .protocol_level = LIMIT_PROTOCOL_LEVEL,
        .clock_hz = LIMIT_CLOCK_HZ,
        .table_bytes = LIMIT_TABLE_BYTES,
        .queue_bytes = LIMIT_QUEUE_BYTES,
        .data_bytes = LIMIT_DATA_BYTES,
        .frame_slots = LIMIT_FRAME_SLOTS,
        .led_pin = PIN_LED,
        .rx_pin = PIN_RX,
        .threshold_pin = PIN_THRESHOLD,
        .adc_pin = PIN_ADC,
        .transport = (uint8_t)transport,
        .min_slot_cycles = LIMIT_MIN_SLOT_CYCLES,
    };
    __builtin_memcpy(identity->board_id, board_id(), sizeof identity->board_id);
    board_identify(identity);
    wire_send(&ports[transport], KIND_IDENTITY, token, sizeof *identity);
}

static void send_description(port_t *port, uint32_t token) {
    description_message_t *description = &wire_body()->description;
    *description = (description_message_t){
        .max_slot_rate_hz = LIMIT_CLOCK_HZ / LIMIT_MIN_SLOT_CYCLES,
        .features = FEATURE_INVERT_LED | FEATURE_INVERT_RX | FEATURE_LOOPBACK |
                    FEATURE_WAIT_FOR_LOCK | FEATURE_INJECT | FEATURE_THRESHOLD | FEATURE_UART |
                    FEATURE_BOOTSEL | FEATURE_REST | FEATURE_PROBE | FEATURE_CARRIER |
                    (beacon_state == BEACON_STATE_NONE ? 0 : FEATURE_BEACON),
        .tx_modes = MODES_UP_TO(TX_MODE_PATTERN),
        .rx_modes = MODES_UP_TO(RX_MODE_COUNTERS),
        .firmware = FIRMWARE_C,
    };
    __builtin_memcpy(description->board_id, board_id(), sizeof description->board_id);
    wire_send(port, KIND_DESCRIPTION, token, sizeof *description);
}

static void send_beacon(port_t *port, uint32_t token) {
    beacon_message_t *summary = &wire_body()->beacon;
    *summary =
        beacon_state >= BEACON_STATE_WAITING ? *beacon_summary(beacon) : (beacon_message_t){0};
    summary->state = (uint8_t)beacon_state;
    wire_send(port, KIND_BEACON, token, sizeof *summary);
}

static void send_filler(port_t *port, uint32_t token, uint32_t count) {
    filler_message_t *filler = &wire_body()->filler;
    filler->time_us = board_time_us();
    for (uint32_t i = 0; i < count; i++) {
        filler->data[i] = (uint8_t)i; /* every value, for a usual share of USB's stuffed bits */
    }
    wire_send(port, KIND_FILLER, token, (uint32_t)offsetof(filler_message_t, data) + count);
}

static uint32_t start(const start_message_t *settings) {
    uint32_t refusal = settings_check(settings, &tables, threshold_pin);
    if (refusal == REFUSAL_NONE) {
        run_start(&run, &tables, settings);
    }
    return refusal;
}

static uint32_t queue_symbols(const symbols_message_t *symbols, uint32_t count) {
    if (!tables.valid || tables.scheme.tx_piece_count == 0) {
        return REFUSAL_NO_SCHEME;
    }
    if (run.running && run.start.tx_mode != TX_MODE_STREAM) {
        return REFUSAL_RUNNING;
    }
    if (symbols->position != run.queue.head) {
        return REFUSAL_OUT_OF_SEQUENCE;
    }
    if (count > fifo_room(&run.queue)) {
        return REFUSAL_QUEUE_FULL;
    }
    fifo_write(&run.queue, symbols->data, count);
    return REFUSAL_NONE;
}

static uint32_t set_threshold(const threshold_message_t *threshold) {
    if (threshold->level > LIMIT_THRESHOLD_STEPS) {
        return REFUSAL_BAD_VALUE;
    }
    if (!settings_pin_free(threshold->pin) || (run.running && threshold->pin != threshold_pin)) {
        return REFUSAL_BAD_PIN;
    }
    threshold_pin = threshold->pin;
    board_set_threshold(threshold->pin, threshold->level);
    return REFUSAL_NONE;
}

static uint32_t set_rest(const rest_message_t *rest) {
    if (rest->invert_led > 1 || rest->low_ripple > 1) {
        return REFUSAL_BAD_VALUE;
    }
    if (!settings_pin_free(rest->led_pin) ||
        (rest->low_ripple && rest->led_pin == LIMIT_REGULATOR_PIN)) {
        return REFUSAL_BAD_PIN;
    }
    board_rest(rest);
    return REFUSAL_NONE;
}

static uint32_t set_baud(uint32_t wanted) {
    if (wanted < MIN_BAUD || wanted > LIMIT_MAX_BAUD) {
        return REFUSAL_BAD_VALUE;
    }
    wanted_baud = wanted;
    return REFUSAL_NONE;
}

/* The command's length has been checked. */
static uint32_t obey(uint32_t kind, const message_t *body, uint32_t bytes) {
    if (run.running && (BETWEEN_RUNS >> kind & 1)) {
        return REFUSAL_RUNNING;
    }
    switch (kind) {
    case KIND_STOP:
        run_stop(&run);
        return REFUSAL_NONE;
    case KIND_TABLE:
        return tables_store(&tables, body->table.offset, body->table.data,
                            bytes - (uint32_t)offsetof(table_message_t, data));
    case KIND_SCHEME:
        return tables_describe(&tables, &body->scheme);
    case KIND_START:
        return start(&body->start);
    case KIND_SYMBOLS:
        return queue_symbols(&body->symbols, bytes - (uint32_t)offsetof(symbols_message_t, data));
    case KIND_THRESHOLD:
        return set_threshold(&body->threshold);
    case KIND_REST:
        return set_rest(&body->rest);
    case KIND_PROBE:
        return body->probe.reply_bytes > LIMIT_DATA_BYTES ? REFUSAL_BAD_VALUE : REFUSAL_NONE;
    case KIND_BAUD:
        return set_baud(body->baud.baud);
    case KIND_BOOTSEL:
        run_stop(&run);
        board_request_bootsel();
        return REFUSAL_NONE;
    default: /* the rest only ask */
        return REFUSAL_NONE;
    }
}

static uint32_t obey_host(uint32_t transport, uint32_t kind, const message_t *body,
                          uint32_t bytes) {
    uint32_t refusal = protocol_check_length(kind, bytes);
    if (refusal != REFUSAL_NONE || (QUESTIONS >> kind & 1)) {
        return refusal;
    }
    take_over();
    refusal = obey(kind, body, bytes);
    if (kind == KIND_START && refusal == REFUSAL_NONE) {
        owner = transport;
    }
    return refusal;
}

static void start_beacon(void) {
    const uint32_t runs = run.runs; /* a host learns from this count that another has interfered */
    threshold_pin = NO_PIN;         /* the last host may have had other wiring in mind */
    tables.valid = false;
    run_stop(&run); /* to empty the queue */
    beacon_state = beacon_replay(beacon, obey) ? BEACON_STATE_SENDING : BEACON_STATE_DAMAGED;
    run.runs = runs;
}

static void reply(uint32_t transport, const header_t *command, uint32_t refusal) {
    port_t *port = &ports[transport];
    if (refusal != REFUSAL_NONE) {
        wire_body()->error =
            (error_message_t){.refusal = (uint16_t)refusal, .command = command->kind};
        wire_send(port, KIND_ERROR, command->token, sizeof(error_message_t));
    } else if (command->kind == KIND_IDENTIFY) {
        send_identity(transport, command->token);
    } else if (command->kind == KIND_DESCRIBE) {
        send_description(port, command->token);
    } else if (command->kind == KIND_ASK_BEACON) {
        send_beacon(port, command->token);
    } else if (command->kind == KIND_PROBE) {
        send_filler(port, command->token, port->packet.body.probe.reply_bytes);
    } else if (command->kind == KIND_PING || command->kind == KIND_STOP) {
        run_report(&run, port, command->token);
    } else if (command->kind != KIND_SYMBOLS) { /* the status acknowledges those */
        wire_send(port, KIND_DONE, command->token, 0);
    }
}

static bool serve(uint32_t transport) {
    port_t *port = &ports[transport];
    uint32_t bytes = 0;
    /* A host's run refuses a probe, but a beacon gives way to one, and its reply is long. */
    bool hosts_run = run.running && !instrument_beacon_is_sending();
    uint32_t longest_reply = hosts_run ? RUN_REPLY_BYTES : WIRE_BYTES(sizeof(filler_message_t));
    if (fifo_count(port->in) == 0 || fifo_room(port->out) < longest_reply) {
        return false;
    }
    const header_t *command = &port->packet.header;
    if (wire_receive(port, &bytes) && !(command->kind & BOARD_KINDS)) {
        reply(transport, command, obey_host(transport, command->kind, &port->packet.body, bytes));
        heard_us[transport] = board_time_us();
    }
    return true;
}

void instrument_host_lost(uint32_t transport) {
    if (run.running && transport == owner && !instrument_beacon_is_sending()) {
        run_stop(&run);
    }
    if (transport == TRANSPORT_UART) {
        wanted_baud = LIMIT_DEFAULT_BAUD;
    }
}

void instrument_stop(void) {
    take_over();
    run_stop(&run);
}

bool instrument_step(void) {
    bool worked = run_step(&run, instrument_beacon_is_sending() ? NULL : &ports[owner]);
    uint64_t now_us = board_time_us();
    for (uint32_t transport = 0; transport <= TRANSPORT_UART; transport++) {
        if (now_us > heard_us[transport] + HOST_TIMEOUT_US) {
            instrument_host_lost(transport);
        }
        worked |= serve(transport);
    }
    if (beacon_state == BEACON_STATE_WAITING && !run.running && now_us >= beacon_due_us) {
        start_beacon();
    }
    if (wanted_baud != baud) { /* only now is the reply queued, to leave at the old rate */
        baud = wanted_baud;
        board_set_baud(baud);
    }
    return worked;
}
