	.text
	.globl	long_by_word
long_by_word:
	move.w	10(%sp),%d0
	move.w	%d0,%d1
	mulu.w	6(%sp),%d0
	mulu.w	4(%sp),%d1
	swap	%d0
	add.w	%d1,%d0
	swap	%d0
	rts

	.section .note.GNU-stack,"",@progbits
