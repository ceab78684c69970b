	.text
	.globl	mix_rotate
mix_rotate:
	move.l	4(%sp),%d0
	move.l	8(%sp),%d1
	eor.l	%d1,%d0
	swap	%d0
	ror.l	#3,%d0
	rts

	.section .note.GNU-stack,"",@progbits
