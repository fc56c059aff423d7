function f = factorial_of(n)
f = 1;
if n < 2
    return
end
f = n * factorial_of(n - 1);
