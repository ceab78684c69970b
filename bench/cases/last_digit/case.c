/* -m68000: two inline divu give the remainder, in place of a call to __umodsi3. */
unsigned last_digit(unsigned number)
{
    return number % 10;
}
