"""The compiled engine: vector code generated from the expression tree."""
