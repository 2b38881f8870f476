/* What main.c needs of an emulated board. */
#include <stdint.h>

#ifdef __AVR__
#include <avr/pgmspace.h>
#define IN_FLASH PROGMEM
#define copy_from_flash memcpy_P
#else
#define IN_FLASH
#define copy_from_flash memcpy
#endif

void board_print(const char *line);
/* Since the last call. 0 on a board that cannot count them. */
uint32_t board_instructions(void);
/* The most bytes of stack that have been in use below `top`. 0 on a board that cannot tell. */
uint32_t board_stack(const void *top);
void board_exit(void);
