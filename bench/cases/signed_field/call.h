int signed_field(int packed);

#define CALL signed_field(a)
