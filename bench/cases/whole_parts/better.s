	.text
	.globl	whole_parts
whole_parts:
	move.w	8(%sp),%d0
	asr.w	#4,%d0
	muls.w	4(%sp),%d0
	rts

	.section .note.GNU-stack,"",@progbits
