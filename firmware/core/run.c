#include "run.h"

#include "board.h"

void run_start(run_t *run, const tables_t *tables, const start_message_t *start) {
    run->start = *start;
    run->overruns = 0;
    run->sender = (sender_t){0};
    if (start->tx_mode != TX_MODE_OFF) {
        sender_start(&run->sender, tables, start, &run->queue);
        while (sender_step(&run->sender, 0)) {
        }
    }
    receiver_start(&run->receiver, tables, start);
    board_start(start);
    run->started_us = board_time_us();
    run->status_due_us = run->started_us + (uint64_t)(1000U * start->status_ms);
    run->running = true;
    run->runs++;
}

void run_stop(run_t *run) {
    if (run->running) {
        board_stop();
        run->stopped_us = board_time_us();
        run->running = false;
    }
    run->queue.head = 0;
    run->queue.tail = 0;
}

void run_report(const run_t *run, port_t *port, uint32_t token) {
    if (run->start.rx_mode == RX_MODE_COUNTERS) {
        wire_body()->counters = run->receiver.checker.segments.counters;
        wire_send(port, KIND_COUNTERS, 0, sizeof(counters_message_t));
    }
    status_message_t *status = &wire_body()->status;
    *status = (status_message_t){
        .time_us = (run->running ? board_time_us() : run->stopped_us) - run->started_us,
        .tx_slots = 32 * board_tx_words(),
        .data_end_slot = run->sender.data_end_slot,
        .fault_end_slot = run->sender.fault_end_slot,
        .overruns = run->overruns + run->receiver.overruns,
        .queue_received = run->queue.head,
        .queue_consumed = run->queue.tail,
        .runs = run->runs,
        .running = run->running,
    };
    board_report(status);
    wire_send(port, KIND_STATUS, token, sizeof *status);
}

/* The sender goes first and finishes: if it falls behind, the light itself is wrong. */
static bool keep_sending(run_t *run, bool *replayed) {
    bool worked = false;
    uint64_t taken_words = board_tx_words();
    *replayed = sender_recover(&run->sender, taken_words);
    while (!*replayed) {
        uint32_t unwritten = run->sender.writer.words;
        if (!sender_step(&run->sender, taken_words)) {
            break;
        }
        worked = true;
        /* The hardware may have reached the batch before it was written. */
        if ((int32_t)(unwritten - (uint32_t)board_tx_words()) < 0) {
            *replayed = true;
            sender_condemn(&run->sender, taken_words);
        }
    }
    return worked;
}

bool run_step(run_t *run, port_t *port) {
    if (!run->running) {
        return false;
    }
    bool replayed = false;
    const uint64_t fault_end_slot = run->sender.fault_end_slot;
    bool worked = run->start.tx_mode != TX_MODE_OFF && keep_sending(run, &replayed);
    if (!port) {
        return worked;
    }
    /* Filler frames are not the link's errors either. */
    bool spoiled =
        run->start.rx_mode == RX_MODE_COUNTERS && run->sender.fault_end_slot != fault_end_slot;
    if (board_take_stall() || replayed || spoiled) {
        run->overruns++;
        receiver_skip(&run->receiver, run->sender.fault_end_slot);
    }

    uint64_t now_us = board_time_us();
    bool flush = now_us >= run->status_due_us;
    worked |= receiver_step(&run->receiver, port, 2 * RUN_REPLY_BYTES, flush);
    if (flush && fifo_room(port->out) >= 2 * RUN_REPLY_BYTES) {
        run_report(run, port, 0);
        run->status_due_us = now_us + (uint64_t)(1000U * run->start.status_ms);
    }
    return worked;
}
