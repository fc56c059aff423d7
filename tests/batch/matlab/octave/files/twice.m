function [product, count] = twice(value, factor)
if nargin < 2
    factor = 2;
end
product = times_of(value, factor);
count = nargout;
end

function product = times_of(a, b)
product = a * b;
end
