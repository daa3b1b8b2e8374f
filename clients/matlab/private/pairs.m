function values = pairs(matrix)
    % A complex matrix, with a third dimension of [re, im].
    values = cat(3, real(full(matrix)), imag(full(matrix)));
end
