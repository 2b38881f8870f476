/* An ATmega2560, as simavr has it. */
#include <avr/interrupt.h>
#include <avr/io.h>
#include <avr/sleep.h>

#include "board.h"

void board_print(const char *line)
{
    UCSR0B = _BV(TXEN0);
    for (; *line; line++) {
        loop_until_bit_is_set(UCSR0A, UDRE0);
        UDR0 = *line;
    }
}

uint32_t board_instructions(void)
{
    return 0;
}

uint32_t board_stack(const void *top)
{
    (void)top;
    return 0;
}

void board_exit(void)
{
    cli();
    sleep_mode();
}
