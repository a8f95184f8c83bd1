/* Start-up for QEMU's mps2-an386, a Cortex-M4. newlib's _start does the rest and calls main. */

#define STACK_TOP 0x20400000
#define COPROCESSOR_ACCESS (*(volatile unsigned long *)0xE000ED88)

void _start(void);

static void reset(void)
{
    COPROCESSOR_ACCESS |= 0xFul << 20; /* switches the floating-point unit on */
    __asm__ volatile("dsb\n isb");
    _start();
}

__attribute__((section(".vectors"), used)) static void (*const vectors[])(void) = {
    (void (*)(void))STACK_TOP,
    reset,
};
