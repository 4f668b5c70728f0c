/* This runs an exported library on the host. It reads one command from each line of stdin. */
#include <stdio.h>
#include <stdlib.h>

#include "link_modem.h"

static void require(bool holds) {
    if (!holds) {
        exit(3);
    }
}

static uint32_t number(void) {
    unsigned long value = 0;
    require(scanf("%lu", &value) == 1);
    return (uint32_t)value;
}

/* Print a line with the LED's levels for one packet, after some calls with nothing to send. */
static void send(void) {
    const uint32_t idle = number();
    const uint32_t slot_rate_hz = number();
    const uint32_t carrier_hz = number();
    link_send_as((uint16_t)number());
    const uint32_t length = number();
    uint8_t *payload = malloc(length);
    for (uint32_t i = 0; i < length; i++) {
        payload[i] = (uint8_t)number();
    }
    for (uint32_t call = 0; call <= idle || link_sending(); call++) {
        if (call == idle && link_send(payload, length)) {
            require(!link_send("busy", 4));
        }
        putchar('0' +
                (carrier_hz ? link_send_carrier(slot_rate_hz, carrier_hz) : link_send_slot()));
    }
    putchar('\n');
    free(payload);
}

#if LINK_HAS_RECEIVER
static void receive(char command) {
    const uint32_t first = number();
    if (command == 'b') {
        const uint32_t timer_hz = number();
        printf("%s", link_receive_begin(first, timer_hz, number()) ? "" : "refused\n");
    } else if (command == 'l') {
        printf("%lu\n", (unsigned long)link_receive_lost_edges());
    } else if (command == 'p') {
        for (link_packet_t packet; link_receive(first, &packet);) {
            require(packet.payload[packet.length] == 0);
            printf("%d %d %d ", packet.kind, packet.sender, packet.sequence);
            for (int i = 0; i < packet.length; i++) {
                printf("%02x", packet.payload[i]);
            }
            putchar('\n');
        }
    } else {
        link_receive_edge(first, command == 'r');
    }
}
#endif

int main(void) {
    for (char command; scanf(" %c", &command) == 1;) {
        if (command == 's') {
            send();
#if LINK_HAS_RECEIVER
        } else {
            receive(command);
#endif
        }
    }
    return 0;
}
