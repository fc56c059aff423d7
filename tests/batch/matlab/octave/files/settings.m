root = '/study';
