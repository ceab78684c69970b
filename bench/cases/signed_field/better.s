	.text
	.globl	signed_field
signed_field:
	move.b	4(%sp),%d0
	asr.b	#2,%d0
	ext.w	%d0
	ext.l	%d0
	rts

	.section .note.GNU-stack,"",@progbits
