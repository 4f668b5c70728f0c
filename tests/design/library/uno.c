/* This runs a program on simavr's ATmega328P at 16 MHz, and traces Arduino pin 3 to a VCD file.
 * Its arguments are the ELF file, the VCD file, and the milliseconds to run. */
#include <stdlib.h>

#include <simavr/avr_ioport.h>
#include <simavr/sim_avr.h>
#include <simavr/sim_elf.h>
#include <simavr/sim_vcd_file.h>

int main(int count, char **arguments) {
    static elf_firmware_t firmware;
    static avr_vcd_t trace;
    avr_t *avr = avr_make_mcu_by_name("atmega328p");
    if (count != 4 || !avr || elf_read_firmware(arguments[1], &firmware)) {
        return 2;
    }
    avr_init(avr);
    firmware.frequency = 16000000;
    avr_load_firmware(avr, &firmware);
    avr_vcd_init(avr, arguments[2], &trace, 1000);
    avr_vcd_add_signal(&trace, avr_io_getirq(avr, AVR_IOCTL_IOPORT_GETIRQ('D'), 3), 1, "pin3");
    avr_vcd_start(&trace);
    while (avr->cycle < 16000ULL * strtoul(arguments[3], NULL, 10)) {
        if (avr_run(avr) == cpu_Crashed) {
            return 1;
        }
    }
    avr_vcd_close(&trace);
    return 0;
}
