	.text
	.globl	to_top_bits
to_top_bits:
	moveq	#31,%d0
	and.w	6(%sp),%d0
	ror.l	#5,%d0
	rts

	.section .note.GNU-stack,"",@progbits
