	.text
	.globl	scale_volume
scale_volume:
	moveq	#0,%d0
	move.b	11(%sp),%d0
	addq.w	#1,%d0
	muls.w	6(%sp),%d0
	asr.l	#8,%d0
	rts

	.section .note.GNU-stack,"",@progbits
