function d = describe(value)
% DESCRIBE  The class, size and elements of a value, column by column, for jsonencode.
d.class = class(value);
d.size = size(value);
if iscell(value)
    d.items = cellfun(@describe, value(:)', 'UniformOutput', false);
elseif isstruct(value)
    d.fields = fieldnames(value)';
    d.items = cellfun(@describe, reshape(struct2cell(value(:)), 1, []), 'UniformOutput', false);
elseif ischar(value)
    d.items = value(:)';
else
    d.items = strtrim(sprintf('%.17g ', value));
end
