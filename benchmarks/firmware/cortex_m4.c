/* Arm's MPS2 board with a Cortex-M4F (AN386), as QEMU has it. */
#include "board.h"

#define REGISTER(address) (*(volatile uint32_t *)(address))
#define COPROCESSOR_ACCESS REGISTER(0xE000ED88)
#define TIMER_CONTROL REGISTER(0x40000000)
#define TIMER_VALUE REGISTER(0x40000004)
#define TIMER_RELOAD REGISTER(0x40000008)
#define TIMER_NS 40
#define INSTRUCTION_NS 1024 /* of emulated time, with -icount shift=10 */
#define UNTOUCHED UINT32_C(0xA5C3965A)

enum { WRITE_TEXT = 0x04, EXIT = 0x18, ENDED = 0x20026, FAILED = 0x20023 }; /* of Arm's semihosting */

extern uint32_t stack_bottom[], stack_top[];
int main(void);

static void ask_host(uint32_t operation, uint32_t argument)
{
    register uint32_t first __asm__("r0") = operation, second __asm__("r1") = argument;
    __asm__ volatile("bkpt 0xAB" : "+r"(first) : "r"(second) : "memory");
}

void board_print(const char *line)
{
    ask_host(WRITE_TEXT, (uint32_t)line);
}

uint32_t board_instructions(void)
{
    static uint32_t last;
    const uint32_t now = TIMER_VALUE, ticks = last - now;
    last = now;
    return (ticks * TIMER_NS + INSTRUCTION_NS / 2) / INSTRUCTION_NS;
}

uint32_t board_stack(const void *top)
{
    const uint32_t *word = stack_bottom;
    while (*word == UNTOUCHED)
        word++;
    return (uint32_t)top - (uint32_t)word;
}

void board_exit(void)
{
    ask_host(EXIT, ENDED);
}

static void fault(void)
{
    ask_host(EXIT, FAILED);
}

/* QEMU has loaded the data, and its RAM starts at zero. */
static void start(void)
{
    COPROCESSOR_ACCESS |= UINT32_C(15) << 20;
    __asm__ volatile("dsb\nisb");
    for (volatile uint32_t *word = stack_bottom; word < stack_top - 16; word++)
        *word = UNTOUCHED;
    TIMER_RELOAD = UINT32_MAX;
    TIMER_CONTROL = 1;
    main();
}

__attribute__((section(".vectors"), used)) static const struct {
    uint32_t *stack;
    void (*handlers[3])(void);
} vectors = {stack_top, {start, fault, fault}};
