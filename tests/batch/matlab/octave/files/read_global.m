function value = read_global
global G
value = G;
