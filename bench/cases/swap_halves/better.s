	.text
	.globl	swap_halves
swap_halves:
	move.w	10(%sp),%d0
	swap	%d0
	move.w	4(%sp),%d0
	rts

	.section .note.GNU-stack,"",@progbits
