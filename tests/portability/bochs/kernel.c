// Just enough of Linux for a static program with one thread and no files. It reads the program from
// the disk, starts it, and answers its system calls. `run` defines the addresses in capitals.
#include <elf.h>
#include <errno.h>
#include <sys/syscall.h>
#include <sys/sysinfo.h>
#include <time.h>

#define STRING(text) #text
#define EXPANDED(macro) STRING(macro)

enum { kProgramStack = 0x3FF0000, kHeap = 0x4000000, kFile = 0x3C000000, kMemory = 1 << 30 };
enum { kConsolePort = 0xE9, kShutdownPort = 0x8900, kDiskPort = 0x1F0, kSectorBytes = 512 };

static long heap_end = kHeap, nanoseconds = 1;

static void put(int port, char byte) { asm volatile("outb %0, %w1" : : "a"(byte), "d"(port)); }

static unsigned char get(int port) {
  unsigned char byte;
  asm volatile("inb %w1, %0" : "=a"(byte) : "d"(port));
  return byte;
}

static void print(int port, const char* text) {
  for (; *text; ++text) put(port, *text);
}

static void set_model_register(unsigned number, unsigned long value) {
  asm volatile("wrmsr" : : "c"(number), "a"((unsigned)value), "d"((unsigned)(value >> 32)));
}

long system_call(long first, long second, long third, long number) {
  switch (number) {
    case SYS_write:
      for (long i = 0; i < third; ++i) put(kConsolePort, ((const char*)second)[i]);
      return third;
    case SYS_brk:
      if (first > heap_end && first < kFile) heap_end = first;
      return heap_end;
    case SYS_arch_prctl:  // only ARCH_SET_FS, which places the thread's storage
      if (first != 0x1002) return -EINVAL;
      set_model_register(0xC0000100, second);
      return 0;
    case SYS_clock_gettime:
      nanoseconds += 1000;
      *(struct timespec*)second = (struct timespec){nanoseconds / 1000000000, nanoseconds % 1000000000};
      return 0;
    case SYS_sched_getaffinity:  // one core
      *(long*)third = 1;
      return sizeof(long);
    case SYS_sysinfo:
      ((struct sysinfo*)first)->totalram = ((struct sysinfo*)first)->freeram = kMemory;
      ((struct sysinfo*)first)->mem_unit = 1;
      return 0;
    case SYS_futex:
    case SYS_madvise:
    case SYS_mprotect:
      return 0;
    case SYS_getpid:
    case SYS_gettid:
    case SYS_set_tid_address:
      return 1;
    case SYS_exit_group:
    case SYS_tgkill:  // abort()
      print(kConsolePort, first == 0 ? "the program succeeded\n" : "the program failed\n");
      print(kShutdownPort, "Shutdown");
  }
  return -ENOSYS;
}

// The image starts with a jump to start(). SYSCALL leaves the return address in rcx and the flags in
// r11; everything else but rax must survive.
asm(".section .text.startup, \"ax\"\n"
    "  jmp start\n"
    ".text\n"
    "system_call_entry:\n"
    "  mov %rsp, " EXPANDED(KERNEL_STACK) "\n"
    "  mov $" EXPANDED(KERNEL_STACK) ", %esp\n"
    "  .irp name, rcx, r11, rdi, rsi, rdx, r8, r9, r10\n  push %\\name\n  .endr\n"
    "  mov %rax, %rcx\n"
    "  call system_call\n"
    "  .irp name, r10, r9, r8, rdx, rsi, rdi\n  pop %\\name\n  .endr\n"
    "  popf\n"
    "  pop %rcx\n"
    "  mov " EXPANDED(KERNEL_STACK) ", %rsp\n"
    "  jmp *%rcx\n");
extern char system_call_entry[];

// ATA's READ SECTORS, with 28-bit addresses.
static void read_sector(int sector, char* target) {
  enum { kFirstDrive = 0xE0, kRead = 0x20, kBusy = 0x80, kHasData = 0x08 };
  put(kDiskPort + 6, kFirstDrive);
  put(kDiskPort + 2, 1);
  for (int byte = 0; byte < 3; ++byte) put(kDiskPort + 3 + byte, sector >> 8 * byte);
  put(kDiskPort + 7, kRead);
  while ((get(kDiskPort + 7) & (kBusy | kHasData)) != kHasData) continue;
  long words = kSectorBytes / 2;
  asm volatile("rep insw" : "+D"(target), "+c"(words) : "d"(kDiskPort) : "memory");
}

void start(void) {
  char* file = (char*)kFile;
  for (int sector = 0; sector < SECTORS; ++sector) read_sector(sector, file + sector * kSectorBytes);
  const Elf64_Ehdr* header = (const Elf64_Ehdr*)file;
  const Elf64_Phdr* segments = (const Elf64_Phdr*)(file + header->e_phoff);
  for (const Elf64_Phdr* segment = segments; segment < segments + header->e_phnum; ++segment) {
    if (segment->p_type != PT_LOAD) continue;
    for (unsigned long i = 0; i < segment->p_filesz; ++i)
      ((char*)segment->p_vaddr)[i] = file[segment->p_offset + i];
  }

  set_model_register(0xC0000081, 8UL << 32);  // SYSCALL's code segment
  set_model_register(0xC0000082, (unsigned long)system_call_entry);

  // One argument, no environment, and the auxiliary vector.
  const long stack[] = {1, (long)"program", 0, 0,
                        AT_PHDR, (long)segments, AT_PHNUM, header->e_phnum,
                        AT_PAGESZ, 4096, AT_RANDOM, kFile, AT_NULL, 0};
  for (unsigned i = 0; i < sizeof stack / sizeof *stack; ++i) ((long*)kProgramStack)[i] = stack[i];
  asm volatile("mov %0, %%rsp; xor %%edx, %%edx; jmp *%1"
               : : "b"((long)kProgramStack), "a"(header->e_entry) : "memory");
}
