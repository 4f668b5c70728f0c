/* Start-up and the main loop. Interrupt handlers only move bytes; all else happens here. */
#include "adc.h"
#include "board.h"
#include "chip.h"
#include "clocks.h"
#include "instrument.h"
#include "rom.h"
#include "status_led.h"
#include "supervisor.h"
#include "tick.h"
#include "uart.h"
#include "usb.h"

#define BOOTSEL_DELAY_US 20000U /* for the last reply to reach the host */

extern const stored_beacon_t stored_beacon[]; /* in flash; link.ld says where */

static uint8_t id[LIMIT_ID_BYTES];
static volatile bool bootsel_wanted;
static volatile uint32_t bootsel_asked_us;

const uint8_t *board_id(void) { return id; }

void board_identify(identity_message_t *identity) {
    identity->chip_revision =
        (uint8_t)FIELD_OF(reg_read(SYSINFO_CHIP_ID), SYSINFO_CHIP_ID_REVISION);
    supervisor_identify(identity);
}

void board_request_bootsel(void) {
    bootsel_asked_us = tick_now_us();
    bootsel_wanted = true;
}

static void start_up(void) {
    supervisor_init();
    reset_blocks(RESETS_RESET_IO_BANK0 | RESETS_RESET_PADS_BANK0);
    status_led_init();
    adc_init();
    /* Whatever ran before may have left these going, and their clocks are about to stop. */
    reg_set(RESETS_RESET, RESETS_RESET_DMA | RESETS_RESET_PIO0 | RESETS_RESET_USBCTRL |
                              RESETS_RESET_UART0 | RESETS_RESET_ADC);
    clocks_init();
    supervisor_start();
    reset_blocks(RESETS_RESET_SYSINFO | RESETS_RESET_BUSCTRL | RESETS_RESET_PWM);
    reg_write(BUSCTRL_BUS_PRIORITY, BUSCTRL_BUS_PRIORITY_DMA_R | BUSCTRL_BUS_PRIORITY_DMA_W);
    rom_read_board_id(id);
    instrument_init(&usb_in, &usb_out, &uart_in, &uart_out);
    instrument_load_beacon(stored_beacon);
    uart_init();
    tick_init();
    usb_init(id);
    interrupts_on();
}

static void enter_bootsel(void) {
    instrument_stop();
    interrupts_off();
    supervisor_stop();
    rom_enter_bootsel();
}

int main(void) {
    start_up();
    for (;;) {
        supervisor_feed();
        if (usb_take_host_lost()) {
            instrument_host_lost(TRANSPORT_USB);
        }
        uint32_t arrived = usb_in.head;
        bool worked = instrument_step();
        usb_kick();
        if (bootsel_wanted && tick_now_us() - bootsel_asked_us > BOOTSEL_DELAY_US) {
            enter_bootsel();
        }
        status_led_show(instrument_beacon_is_sending() ? STATUS_LED_NO_PAUSE : 1U + usb_state(),
                        tick_now_us());

        interrupts_off();
        if (!worked && arrived == usb_in.head) {
            tick_sleep();
        }
        interrupts_on();
    }
}
