function varargout = spread(varargin)
varargout = fliplr(varargin);
