/* Runs snippets under qemu-m68k, for qemu.py. It is ColdFire ISA_A code, which a 68020 can run too.

   Input, in longs:  an image (address, longs, contents), the page of the stack, and then runs.
   A run:            16 registers, flags, pc, its pages (count, addresses), its bytes (count, address and value).
   Output of a run:  16 registers, the address of a stray store or -1, and what each of its bytes is then. */

typedef unsigned long word;
enum { EXIT = 1, READ = 3, WRITE = 4, MUNMAP = 91, MMAP2 = 192, PAGE = 4096, MOST = 8192 };

struct { word registers[16], flags, pc; } cpu;
word own_stack[1024], saved_sp;
static word pages[MOST], bytes[MOST][2], after[MOST];

long call(long number, ...);
void enter(void);

/* Each snippet ends with a jump to `leave`. */
asm("   .text\n"
    "leave: move.l %sp,cpu+60; lea cpu,%sp; movem.l %d0-%a6,(%sp)\n"
    "   move.l saved_sp,%sp; movem.l (%sp),%d2-%d7/%a2-%a6; lea 44(%sp),%sp; rts\n"
    "enter: lea -44(%sp),%sp; movem.l %d2-%d7/%a2-%a6,(%sp); move.l %sp,saved_sp\n"
    "   move.l cpu+60,%sp; move.l cpu+68,-(%sp); move.l cpu+64,%d0; move.w %d0,%ccr\n"
    "   lea cpu,%a6; movem.l (%a6),%d0-%a6; rts\n"
    "call: lea -16(%sp),%sp; movem.l %d2-%d5,(%sp); movem.l 20(%sp),%d0-%d5/%a0; trap #0\n"
    "   movem.l (%sp),%d2-%d5; lea 16(%sp),%sp; rts\n"
    "   .globl _start\n"
    "_start: lea own_stack+4096,%sp; jmp serve");

static void input(void *to, word size) {
  for (long got; size; size -= got, to += got)
    if ((got = call(READ, 0, to, size)) <= 0) call(EXIT, got != 0);
}

static word next(void) {
  word value;
  input(&value, 4);
  return value;
}

static word counted(void *to, word each) {
  word count = next();
  if (count > MOST) call(EXIT, 1);
  input(to, count * each);
  return count;
}

static void map(word address, word size, int protection) {
  if (call(MMAP2, address, size, protection, 0x32 /* private, fixed, anonymous */, -1, 0) != address) call(EXIT, 1);
}

void serve(void) {
  word image = next(), size = 4 * next();
  map(image, size, 7);
  input((void *)image, size);
  map(next(), PAGE, 3);
  for (;;) {
    input(&cpu, sizeof cpu);
    word page_count = counted(pages, 4), byte_count = counted(bytes, 8);
    for (word n = 0; n < page_count; n++) map(pages[n], PAGE, 3);
    for (word n = 0; n < byte_count; n++) *(volatile char *)bytes[n][0] = bytes[n][1];
    enter();
    for (word n = 0; n < byte_count; n++) {
      after[n] = *(volatile unsigned char *)bytes[n][0];
      *(volatile char *)bytes[n][0] = 0;
    }
    cpu.flags = -1;
    for (word n = 0; n < page_count; n++) {
      for (word at = pages[n]; at != pages[n] + PAGE; at += 4)
        if (*(volatile word *)at) cpu.flags = at;
      call(MUNMAP, pages[n], PAGE);
    }
    call(WRITE, 1, &cpu, 4 * 17);
    call(WRITE, 1, after, 4 * byte_count);
  }
}
