# A boot sector that goes from real mode straight to 64-bit mode, and starts kernel.c.
PML4 = 0x1000
PDPT = 0x2000
DIRECTORY = 0x3000
PRESENT_WRITABLE = 0x03
HUGE_PAGE = 0x80

.code16
  cli
  cld
  xor %ax, %ax
  mov %ax, %ds
  mov %ax, %es

  # Address line 20, without which memory wraps at 1 MB.
  mov $2, %al
  out %al, $0x92

  # Page tables that map the first gigabyte to itself, in pages of 2 MB.
  mov $PML4, %di
  mov $(3 * 4096 / 4), %cx
  xor %eax, %eax
  rep stosl
  movl $(PDPT | PRESENT_WRITABLE), PML4
  movl $(DIRECTORY | PRESENT_WRITABLE), PDPT
  mov $DIRECTORY, %bx
  mov $(HUGE_PAGE | PRESENT_WRITABLE), %eax
next_page:
  mov %eax, (%bx)
  add $(2 << 20), %eax
  add $8, %bx
  cmp $(DIRECTORY + 4096), %bx
  jb next_page
  mov $PML4, %eax
  mov %eax, %cr3

  mov $(1 << 5 | 1 << 9 | 1 << 10 | 1 << 18), %eax  # PAE, OSFXSR, OSXMMEXCPT and OSXSAVE
  mov %eax, %cr4
  mov $0xC0000080, %ecx                             # the register EFER
  rdmsr
  or $(1 << 0 | 1 << 8), %eax                       # SYSCALL and long mode
  wrmsr
  lgdt descriptor_table
  mov $(1 << 0 | 1 << 1 | 1 << 5 | 1 << 31), %eax   # protection, the FPU and paging
  mov %eax, %cr0
  ljmp $8, $long_mode

.code64
long_mode:
  mov $16, %eax
  mov %eax, %ds
  mov %eax, %es
  mov %eax, %ss
  fninit
  mov $0xE7, %eax                                   # enable the x87, SSE, AVX and AVX-512 registers
  xor %ecx, %ecx
  xor %edx, %edx
  xsetbv
  mov $KERNEL_STACK, %esp
  mov $KERNEL, %eax
  jmp *%rax

.align 8
segments:
  .quad 0
  .quad 0x00AF9A000000FFFF                          # code
  .quad 0x00CF92000000FFFF                          # data
descriptor_table:
  .word 3 * 8 - 1
  .long segments

.org 510
  .word 0xAA55
